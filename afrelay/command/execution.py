"""Executing notebooks with papermill, in kernels of this Python that never outlive the command."""

import io
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from afrelay.command import CommandError, KernelDiedError
from afrelay.command.catalog import Notebook
from afrelay.command.folder import Folder, contents
from afrelay.support.status_line import progress_stream

_LONGEST_SOCKET_PATH = 80  # Unix allows about 100 bytes, and the kernel adds a suffix


class Kernels:
    """The kernels that are running, each for a thread of its own. They are stopped together."""

    def __init__(self) -> None:
        self.processes: list[Any] = []
        self.stopped = False

    def stage(
        self, notebook: Notebook, given: Mapping[str, Any], folder: Folder, log: io.TextIOBase | None = None
    ) -> tuple[dict[str, Path], Path]:
        """Run a notebook in the folder's hidden part. Returns the files that it wrote, and its executed copy.

        With a `log` it is a figure. Its stdout is not shown, its stderr goes to the log, and it gets one
        BLAS thread, since its matrices are so small that a second would only spin.
        """
        if self.stopped:
            raise KeyboardInterrupt
        staging, executed = folder.staging(), folder.staging() / f"{notebook.stem}.ipynb"
        checkpoints = folder.checkpoints(notebook.stem, notebook.settings(given))
        offered = {**given, "out": str(staging), "checkpoints": str(checkpoints)}
        logging.getLogger("papermill").setLevel(logging.CRITICAL)  # our own checks replace its warnings
        defaults = {"OPENBLAS_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"} if log else {}
        with (
            tempfile.TemporaryDirectory(prefix="afrelay-") as scratch,
            Path(scratch, "log").open("w+b") as output,
        ):
            try:
                papermill.execute_notebook(
                    _literal(notebook.path),
                    _literal(executed),
                    {name: offered[name] for name in notebook.parameters if name in offered},
                    kernel_name="python3",
                    language="python",
                    kernel_manager_class=self._manager_class(scratch, output, defaults),
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                    stdout_file=None if log else sys.stdout,
                    stderr_file=log or progress_stream(),
                )
            except papermill.PapermillExecutionError as error:
                if not self.stopped:
                    raise CommandError(
                        f"{notebook.stem} failed in cell [{error.exec_count}]: {error.ename}: {error.evalue}\n"
                        f"The traceback is in {executed}"
                    ) from error
            except RuntimeError as error:  # the kernel died, or never started
                if not self.stopped:
                    output.seek(0)
                    last_words = output.read().decode(errors="replace").splitlines()[-5:]
                    message = f"the kernel of {notebook.stem} died, perhaps for lack of memory."
                    raise KernelDiedError("\n".join([message, *last_words])) from error
        if self.stopped:
            raise KeyboardInterrupt
        return contents(staging), executed

    def _manager_class(self, scratch: str, output: IO[bytes], defaults: dict[str, str]) -> type:
        """A manager that ignores the user's kernels, IPython profile and plotting backend."""
        kernels = self
        environment = defaults | {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        environment["IPYTHONDIR"] = scratch
        if not sys.stderr.isatty():  # the kernel would take our log for a notebook
            environment["AFRELAY_PROGRESS"] = "0"

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
                self.connection_file = os.path.join(scratch, "kernel.json")
                if os.name == "posix" and len(os.fsencode(scratch)) < _LONGEST_SOCKET_PATH:
                    self.transport, self.ip = "ipc", os.path.join(scratch, "socket")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(env=environment, stdout=output, stderr=output, **options)
                kernels.processes.append(getattr(self.provisioner, "process", None))
                if kernels.stopped:
                    kernels.stop()

        return Manager

    def stop(self, *, force: bool = False) -> None:
        """End the kernels and their workers: by SIGTERM unless forced, so that joblib's tracker cleans up."""
        self.stopped = True
        for process in self.processes:
            if process is not None and process.returncode is None:
                with suppress(OSError):
                    if sys.platform == "win32":
                        process.kill()
                    else:
                        os.killpg(process.pid, signal.SIGKILL if force else signal.SIGTERM)


@contextmanager
def running_kernels() -> Iterator[Kernels]:
    """Kernels that Ctrl-C and `kill` stop without raising, which would strand papermill's event loop."""
    kernels, numbers = Kernels(), (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(number, lambda *_: kernels.stop(force=kernels.stopped)) for number in numbers]
    try:
        yield kernels
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)


def _literal(path: Path) -> str:
    """The path, safe from papermill's `str.format`."""
    return str(path.resolve()).replace("{", "{{").replace("}", "}}")
