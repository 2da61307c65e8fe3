"""A real one-node Slurm, on loopback."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from support.waiting import until

SEARCHED = f"{os.environ['PATH']}:/usr/sbin:/sbin"
PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "squeue")


def why_not():
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=SEARCHED)]:
        return f"Slurm is not installed (no {missing[0]}); on Debian it is slurmctld slurmd slurm-client munge"
    # Told not to listen on every address, the daemons bind to that of the host's name.
    with suppress(OSError):
        if socket.gethostbyname(socket.gethostname()).startswith("127."):
            return ""
    return "the host's name does not resolve to loopback, so Slurm would listen beyond it"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self):
        # A socket's path must be short, and munge wants every folder above it open to all.
        self.home = Path(tempfile.mkdtemp(prefix="slurm", dir="/tmp"))
        self.home.chmod(0o755)
        self.conf, self.daemons = self.home / "slurm.conf", {}
        settings = {
            "ClusterName": "test",
            "SlurmctldHost": "localhost(127.0.0.1)",
            "SlurmctldPort": free_port(),
            "SlurmdPort": free_port(),
            "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
            **dict.fromkeys(["SlurmUser", "SlurmdUser"], getpass.getuser()),
            "AuthInfo": f"socket={self.home}/munge",
            **dict.fromkeys(["StateSaveLocation", "SlurmdSpoolDir"], self.home),
            **{
                f"{name}{kind}File": self.home / f"{name}.{kind}"
                for name in ("Slurmctld", "Slurmd")
                for kind in ("Pid", "Log")
            },
            "ProctrackType": "proctrack/linuxproc",
            "MailProg": "/bin/true",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SlurmdParameters": "config_overrides",
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "ReturnToService": 2,
            "MinJobAge": 2,
            "KillWait": 3,
            "MessageTimeout": 2,
            "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=2000",
            "PartitionName": "main Nodes=localhost Default=YES State=UP",
        }
        self.conf.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        self.environment = os.environ | {"SLURM_CONF": str(self.conf), "PATH": SEARCHED}

    def ask(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, check=False).stdout.strip()

    def _start(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.daemons[command[0]] = subprocess.Popen(command, env=self.environment, cwd=self.home, **quiet)

    def start(self):
        self.ask("mungekey", "--create", f"--keyfile={self.home}/key")
        files = [f"--{name}-file={self.home}/{name}" for name in ("key", "pid", "seed")]
        self._start("munged", "--foreground", "--origin=127.0.0.1", f"--socket={self.home}/munge", *files)
        until((self.home / "munge").exists)
        self._start("slurmd", "-D", "-N", "localhost")
        self.start_controller()

    def start_controller(self):
        self._start("slurmctld", "-D")
        logs = lambda: "".join(path.read_text()[-1500:] for path in self.home.glob("*.Log"))  # noqa: E731
        until(lambda: self.ask("sinfo", "-h", "-o", "%t") in ("idle", "mix", "alloc"), explain=logs)

    def stop_daemon(self, name):
        daemon = self.daemons.pop(name)
        daemon.send_signal(signal.SIGTERM)
        daemon.wait()

    def drain(self):
        until(lambda: not self.ask("squeue", "-h"), 200)

    def forget(self):
        until(lambda: not self.ask("squeue", "-h", "-t", "all"), 200)

    def stop(self):
        if "slurmctld" in self.daemons:
            self.ask("scancel", "--me")
            self.drain()
        for name in reversed(list(self.daemons)):
            self.stop_daemon(name)
        shutil.rmtree(self.home)
