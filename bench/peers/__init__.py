"""OpenStack Swift and SeaweedFS, three replicas each, on loopback."""
