"""Run one script in an OMPython session: ``python session.py OMHOME SCRIPT``.

This is a process of its own because OMPython takes omc's environment from its own, and waits for
ever on a call that omc does not answer.
"""

import os
import sys
import tempfile
import threading
import traceback
from pathlib import Path

import psutil
from OMPython import OMCSessionLocal

_START_TIME_LIMIT = 60


def _talk_to_omc(home: str, script: str) -> None:
    try:
        session = OMCSessionLocal(timeout=_START_TIME_LIMIT, omhome=home)
        session.sendExpression(f'runScript("{script}")', parsed=False, raise_on_error=False)
        session.sendExpression("quit()")
    except Exception:
        traceback.print_exc(limit=0)


def main(home: str, script: str) -> None:
    talk = threading.Thread(target=_talk_to_omc, args=(home, script), daemon=True)
    talk.start()
    while not (servers := psutil.Process().children()) and talk.is_alive():
        talk.join(0.01)
    # omc ends when it is told to, or when it crashes, and then the thread is stuck.
    while psutil.wait_procs(servers, timeout=0.05)[1] and talk.is_alive():
        pass
    # This process has a temporary folder to itself, so the log is omc's output for this script.
    for log in Path(tempfile.gettempdir()).glob("openmodelica.*.log"):
        sys.stdout.buffer.write(log.read_bytes())
    sys.stdout.flush()
    os._exit(0)  # The session's destructor would wait for a dead omc.


if __name__ == "__main__":
    main(*sys.argv[1:])
