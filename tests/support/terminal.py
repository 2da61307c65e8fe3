"""The installed command in a real terminal."""

import shlex
import subprocess
import sys

from support.waiting import until


class Terminal:
    def __init__(self, socket):
        self.socket = socket

    def tmux(self, *words):
        command = ["tmux", "-u", "-f", "/dev/null", "-S", str(self.socket), *words]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    def start(self, *arguments):
        self.close()
        self.socket = self.socket.with_name(self.socket.name + "+")
        command = shlex.join([sys.executable, "-m", "climtune.tui.cli", *map(str, arguments)])
        self.tmux("new-session", "-d", "-x", "80", "-y", "24", f"LC_ALL=C.UTF-8 exec {command}")
        self.pid = int(self.tmux("display-message", "-p", "#{pane_pid}"))
        self.expect("saved")

    def screen(self):
        return self.tmux("capture-pane", "-p")

    def expect(self, text):
        until(lambda: text in " ".join(self.screen().split()), explain=self.screen)

    def press(self, key, then=None):
        self.tmux("send-keys", key)
        if then:
            self.expect(then)

    def close(self):
        self.tmux("kill-server")
