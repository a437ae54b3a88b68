"""A one-node SLURM cluster on localhost, with its own key, ports and state in one folder."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "scontrol", "scancel")
INSTALL = "sudo apt-get install --no-install-recommends slurmctld slurmd slurm-client munge"
CONFIG = """\
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=cpu Nodes=localhost Default=YES State=UP
"""
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


def missing():
    return [name for name in PROGRAMS if not shutil.which(name, path=PATH)]


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.25)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Slurm:
    def __init__(self, folder):
        # Of a real cluster's variables, none may lead a command there.
        foreign = ("SLURM", "SBATCH", "SRUN", "SQUEUE", "SCANCEL", "SCONTROL", "SINFO")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        self.environment |= {"SLURM_CONF": f"{folder}/slurm.conf", "PATH": PATH}

    def __call__(self, *command, **environment):
        done = subprocess.run(
            list(map(str, command)),
            env=self.environment | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def submit(self, *arguments, **environment):
        """The id of a new job, whose output goes to log.txt."""
        options = ("--parsable", "--output=log.txt", "--open-mode=append")
        return self("sbatch", *options, *arguments, **environment)

    def state(self, job):
        return self("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")

    def outcome(self, job):
        """The job's state once it has ended."""
        return wait_until(lambda: (state := self.state(job)) in ENDED and state)

    def queue(self):
        return self("squeue", "--noheader", "--array", "--format=%i").split()

    def empty(self):
        if jobs := self.queue():
            self("scancel", *jobs)
            wait_until(lambda: not self.queue(), 90)


@contextlib.contextmanager
def private_slurm():
    """Start the three daemons, and at the end stop these very processes."""
    with contextlib.ExitStack() as stack:
        # A short path: that of a socket may have about 100 characters.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = Slurm(folder)

        def start(name, *arguments):
            log = stack.enter_context((folder / f"{name}.out").open("w"))
            daemon = subprocess.Popen(
                [shutil.which(name, path=PATH), *arguments],
                env=slurm.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # on Ctrl-C the jobs must be cancelled first
            )
            stack.callback(_stop, daemon)
            daemons[name] = daemon

        def alive():
            for name, daemon in daemons.items():
                assert daemon.poll() is None, (folder / f"{name}.out").read_text()
            return True

        daemons = {}
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        )
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        paths = (f"--{option}={folder}/munge.{end}" for option, end in files.items())
        start("munged", "--foreground", "--force", *paths)
        wait_until(lambda: alive() and (folder / "munge.socket").exists(), 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        wait_until(lambda: alive() and slurm("sinfo", "--noheader", "--format=%T") == "idle", 60)
        stack.callback(slurm.empty)
        yield slurm


def _stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(20)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
