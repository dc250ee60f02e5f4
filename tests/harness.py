"""A real cluster, with the clients that users have."""

import json
import os
import subprocess
import sys
import uuid
from functools import cached_property

import boto3
import swiftclient
import trustme
from botocore.config import Config

from objstore.local import LocalCluster

_SESSION = boto3.session.Session()  # Shared, since each session loads the service models again.


def make_certificates(folder, *hosts):
    """Returns the paths of a certificate, its key and its authority."""
    folder.mkdir(parents=True, exist_ok=True)
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1", "localhost", "*.localhost", *hosts)
    paths = folder / "cert.pem", folder / "key.pem", folder / "ca.pem"
    pems = issued.cert_chain_pems[0], issued.private_key_pem, authority.cert_pem
    for pem, path in zip(pems, paths, strict=True):
        pem.write_to_path(path)
    return paths


def s3_client(url, access_key, secret_key, ca_file="", service="s3", **config):
    """boto3 with its default settings, except that it does not retry: a failure should show."""
    return _SESSION.client(
        service,
        endpoint_url=url,
        aws_access_key_id=access_key,
        aws_secret_access_key=secret_key,
        aws_session_token=config.pop("token", None),
        region_name="us-east-1",
        verify=ca_file or None,
        config=Config(**{"retries": {"total_max_attempts": 1}, **config}),
    )


def run_objstore(*arguments, env=None, check=True, **options):
    done = subprocess.run(
        [sys.executable, "-m", "objstore", *map(str, arguments)],
        env={**os.environ, **(env or {})},
        **{"capture_output": True, "text": True, "timeout": 120, **options},
    )
    assert not check or done.returncode == 0, done.stderr
    return done


class Cluster(LocalCluster):
    """`key`, wherever it is taken, is a result of `new_key`. The default is the admin's."""

    @cached_property
    def s3(self):
        return self.client()

    def client(self, node=0, key=None, **config):
        """A new boto3 client for one node. `config` goes to botocore's Config."""
        return s3_client(self.url(node), *self._pair(key), self.ca_file, **config)

    def swift(self, node=0, key=None, **options):
        options = {"cacert": self.ca_file or None, "retries": 0, **options}
        return swiftclient.Connection(f"{self.url(node)}/auth/v1.0", *self._pair(key), **options)

    def cli(self, *arguments, env=None, **options):
        """Runs `objstore`, and returns the finished process. It must succeed unless check=False."""
        return run_objstore(*arguments, env={**self.env, **(env or {})}, **options)

    def cli_json(self, *arguments, **options):
        return json.loads(self.cli(*arguments, "--json", **options).stdout)

    def admin(self, method, route, body=None, node=0):
        with self.connect(node, attempts=1) as client:
            return client.admin(method, route, body)

    def new_key(self, account=None, **limits):
        """Returns {"account", "access_key", "secret_key"}, by default of a new account."""
        return self.admin("POST", "keys", {"account": account or fresh_name("account"), **limits})

    def new_bucket(self):
        name = fresh_name("bucket")
        self.s3.create_bucket(Bucket=name)
        return name

    def holders(self, bucket, key, node=0):
        """The nodes that hold any of the object's chunks."""
        with self.connect(node) as client:
            chunks = client.locations(bucket, key)
        return {replica.node for chunk in chunks for replica in chunk.replicas}

    def _pair(self, key):
        return (key["access_key"], key["secret_key"]) if key else (self.access_key, self.secret_key)


def fresh_name(kind):
    return f"{kind}-{uuid.uuid4().hex[:12]}"
