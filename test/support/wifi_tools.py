"""Stand-ins for iw and nmcli, so that no test touches a real card."""

import shlex

INTERFACE = "standin0"


def iw_entry(number, level="-60.00 dBm", age_ms=0, ssid="office"):
    return (
        f"BSS 02:00:00:00:00:{number:02x}(on {INTERFACE})\n\tlast seen: 4206.107s [boottime]\n"
        f"\tfreq: 2412.0\n\tsignal: {level}\n\tlast seen: {age_ms} ms ago\n\tSSID: {ssid}\n"
    )


def prints(text):
    return f"printf %s {shlex.quote(text)}"


def fails(text, code):
    return f"echo {shlex.quote(text)} >&2; exit {code}"


def install(folder, name, script):
    """Write a program that logs its arguments to ``calls`` and then runs the shell ``script``."""
    program = folder / name
    log = shlex.quote(str(folder / "calls"))
    program.write_text(f'#!/bin/sh\necho "{name} $*" >> {log}\n{script}\n')
    program.chmod(0o755)


def calls(folder):
    return (folder / "calls").read_text().splitlines()
