"""OpenStack Swift with its S3 layer: two workers a server, and none of its background daemons."""

import getpass
import json
import shutil
import subprocess
from collections.abc import Iterator
from configparser import ConfigParser
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex

from bench.peers.processes import Servers, free_ports, installed
from bench.target import Target
from objstore.errors import SetupError

PACKAGE = "swift==2.38.3"
_PIPELINE = (
    "catch_errors gatekeeper proxy_logging memcache listing_formats bulk s3api tempauth copy slo "
    "dlo proxy_logging"
)
Sections = dict[str, dict[str, object]]


def _save(path: Path, sections: Sections) -> Path:
    config = ConfigParser(interpolation=None)
    config.read_dict(sections)
    with path.open("w") as file:
        config.write(file)
    return path


def _server(folder: Path, kind: str, port: int, filters: str = "", **settings: object) -> Sections:
    return {
        "DEFAULT": {
            "bind_ip": "127.0.0.1",
            "bind_port": port,
            "workers": 2,
            "user": getpass.getuser(),
            "swift_dir": folder,
            "log_level": "WARNING",
            "recon_cache_path": folder,
            **settings,
        },
        "pipeline:main": {"pipeline": f"{filters} {kind}-server"},
        f"app:{kind}-server": {"use": f"egg:swift#{kind}", "log_requests": False},
        **{f"filter:{name}": {"use": f"egg:swift#{name}"} for name in filters.split()},
    }


@contextmanager
def run(folder: Path) -> Iterator[Target]:
    if not shutil.which("memcached"):
        raise SetupError("Swift needs memcached: install it, or leave Swift out of --peers")
    launch = installed(PACKAGE) / "python", "-P", Path(__file__).with_name("swift_server.py")
    front, cache, *rest = free_ports(11)
    ports = {"account": rest[:3], "container": rest[3:6], "object": rest[6:]}
    secret = token_hex(16)
    _save(folder / "swift.conf", {"swift-hash": {"swift_hash_path_suffix": "bench"}})
    subprocess.run([*launch, "rings", folder, json.dumps(ports)], check=True, capture_output=True)
    with Servers(folder) as servers:
        user = getpass.getuser()
        servers.start("memcached", "memcached", "-l", "127.0.0.1", "-p", cache, "-U", 0, "-u", user)
        for kind, listening in ports.items():
            for n, port in enumerate(listening):
                (folder / f"node{n}/drive{n}").mkdir(parents=True, exist_ok=True)
                config = _server(folder, kind, port, devices=folder / f"node{n}", mount_check=False)
                path = _save(folder / f"{kind}{n}.conf", config)
                servers.start(f"{kind}{n}", *launch, kind, folder, path)
        config = _server(folder, "proxy", front, _PIPELINE, account_autocreate=True)
        config["filter:memcache"]["memcache_servers"] = f"127.0.0.1:{cache}"
        config["filter:tempauth"]["user_bench_user"] = f"{secret} .admin"
        config["filter:s3api"]["max_upload_part_num"] = 10_000
        servers.start("proxy", *launch, "proxy", folder, _save(folder / "proxy.conf", config))
        servers.wait_for_ports(front, cache, *rest)
        yield Target("swift", [f"http://127.0.0.1:{front}"], "bench:user", secret, servers.pids)
