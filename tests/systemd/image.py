"""The guest's two disks: Debian, which is cached, and one with the sources and their wheels."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]
RELEASE = "e408f96"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pvstream-systemd"
HOST_PACKAGES = {
    "qemu-system-x86_64": "qemu-system-x86",
    "mmdebstrap": "mmdebstrap",
    "mke2fs": "e2fsprogs",
    "git": "git",
}
GUEST_PACKAGES = "linux-image-cloud-amd64,systemd-sysv,udev,dbus,e2fsprogs,python3-venv"

# Before pvstream starts and mends anything, keep a copy of what the last power cut left.
AGENT_UNIT = """\
[Unit]
Before=pvstream.service
RequiresMountsFor=/media
After=dev-virtio\\x2dports-agent.device
Wants=dev-virtio\\x2dports-agent.device
[Service]
ExecStartPre=-cp -a /var/lib/pvstream /run/at-boot
ExecStart=/usr/bin/python3 /media/agent.py
StandardError=journal+console
[Install]
WantedBy=multi-user.target
"""
GUEST_FILES = {
    "etc/fstab": "/dev/nvme0n1 / ext4 defaults 0 1\n/dev/nvme0n2 /media ext4 ro 0 0\n",
    "etc/hostname": "guest\n",
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /media/wheels\n",
    "etc/systemd/system/agent.service": AGENT_UNIT,
}

# They would only take time, or wake when the clock is set forward.
MASKED = "getty.target apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer fstrim.timer"
MASKED += " e2scrub_all.timer e2scrub_reap.service systemd-tmpfiles-clean.timer"


def output_of(*command, **keys):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **keys).stdout


def check_host():
    if platform.machine() != "x86_64" or not debian_sources():
        sys.exit("This needs Debian 12 or later on x86-64, after `apt-get update`.")
    if os.getuid() != 0:
        sys.exit("Building the guest's disk needs root.")
    if missing := [package for tool, package in HOST_PACKAGES.items() if not shutil.which(tool)]:
        sys.exit(f"This needs: apt-get install --no-install-recommends {' '.join(missing)}")
    if subprocess.run([sys.executable, "-m", "pip", "-V"], capture_output=True).returncode:
        sys.exit("This needs: apt-get install python3-pip")
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=PROJECT).returncode:
        sys.exit(f"This needs a clone whose history reaches back to {RELEASE}.")


def debian_sources():
    """The host's own apt sources, as far as they are Debian's."""
    if not shutil.which("apt-get"):
        return []
    line = "deb $(REPO_URI) $(RELEASE) main"
    lines = output_of("apt-get", "indextargets", "--format", line, "Origin: Debian")
    return sorted(set(lines.splitlines()))


def cached(name, recipe, build):
    """A folder that `build` fills once for each recipe."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not folder.exists():
        print(f"Building {folder}", flush=True)
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            (made := Path(scratch, name)).mkdir()
            build(made)
            made.rename(folder)
    return folder


def make_disk(tree, disk, size):
    output_of("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", tree, disk, size)


def debian():
    """A folder with Debian's files."""
    sources, suite = debian_sources(), platform.freedesktop_os_release()["VERSION_CODENAME"]

    def build(folder):
        root, settings = folder / "root", folder.parent / "apt.conf"
        settings.write_text(output_of("apt-config", "dump", "Acquire::http", "Acquire::https"))
        options = ["--variant=minbase", f"--include={GUEST_PACKAGES}", f"--aptopt={settings}"]
        output_of("mmdebstrap", *options, suite, root, *sources)

    return cached("debian", (sources, GUEST_PACKAGES), build) / "root"


def root_disk(debian, wheel_folder, dependencies):
    """A folder with `root.img` and `vmlinuz`.

    The libraries are put into /opt/pvstream here, as an emulated CPU is slow to compile them.
    """

    def build(folder):
        root = folder.parent / "tree"
        output_of("cp", "-a", debian, root)
        for name, text in GUEST_FILES.items():
            (root / name).write_text(text)
        units = root / "etc/systemd/system"
        (units / "multi-user.target.wants/agent.service").symlink_to("../agent.service")
        for name in MASKED.split():
            (units / name).symlink_to("/dev/null")
        shutil.copytree(wheel_folder, root / "media/wheels")
        output_of("chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/pvstream")
        clean = {"PATH": os.environ["PATH"]}
        output_of("chroot", root, "/opt/pvstream/bin/pip", "install", *dependencies, env=clean)
        shutil.rmtree(root / "media/wheels")
        shutil.copy(root / "vmlinuz", folder)
        make_disk(root, folder / "root.img", "4G")

    return cached("root", (debian, wheel_folder, dependencies, GUEST_FILES, MASKED), build)


def project_in(source):
    return tomllib.loads((source / "pyproject.toml").read_text())


def wheels(source, debian):
    """What `pip install .` needs in `source`, fetched by the host's pip."""
    project = project_in(source)
    python = (debian / "usr/bin/python3").readlink().name.removeprefix("python")
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    pins = source / ".ci/constraints.txt"

    def build(folder):
        options = ["--quiet", "--only-binary=:all:", f"--python-version={python}", "-c", pins]
        output_of(sys.executable, "-m", "pip", "download", *options, "--dest", folder, *wanted)

    return cached("wheels", (wanted, python, pins.read_text()), build)


def sources_disk(folder, debian):
    """The working tree as `current`, the release as `release`, their wheels and the agent."""
    tree = folder / "media"
    for name in ("current", "release", "wheels"):
        (tree / name).mkdir(parents=True)
    listed = output_of("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=PROJECT)
    for name in listed.split("\0"):
        if (PROJECT / name).is_file():
            (tree / "current" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(PROJECT / name, tree / "current" / name)
    output_of("git", "archive", "--output", folder / "release.tar", RELEASE, cwd=PROJECT)
    output_of("tar", "-xf", folder / "release.tar", "-C", tree / "release")
    for name in ("current", "release"):
        shutil.copytree(wheels(tree / name, debian), tree / "wheels", dirs_exist_ok=True)
    for name in ("agent.py", "probe.py", "watch.py"):
        shutil.copy(HERE / name, tree)
    make_disk(tree, folder / "media.img", "512M")
    shutil.rmtree(tree)
    return folder / "media.img"


def disks(folder):
    """The cached folder of the root disk, and the disk of sources, which is made in `folder`."""
    system, dependencies = debian(), project_in(PROJECT)["project"]["dependencies"]
    return root_disk(system, wheels(PROJECT, system), dependencies), sources_disk(folder, system)
