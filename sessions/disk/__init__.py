"""Files that survive a crash, a full disk and NFS."""
