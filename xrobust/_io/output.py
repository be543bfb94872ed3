"""Writing files whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._core.errors import XRobustError


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace an input."""
    taken = list(inputs)
    for path in outputs:
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise XRobustError(
                    f"Writing {str(path)!r} would overwrite {str(other)!r}, which this command "
                    "also uses. Choose another name."
                )
        if path.exists() and not path.is_file():
            raise XRobustError(f"{str(path)!r} is not a regular file. Choose another name.")
        folder = path.resolve().parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise XRobustError(
                f"Cannot write {str(path)!r}: its folder does not exist or is read-only."
            )
        taken.append(path)


@contextmanager
def staged(outputs: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Give a draft path for each output, and move the drafts into place if all goes well."""
    with ExitStack() as stack:
        drafts = {}
        for path in outputs:
            folder = tempfile.TemporaryDirectory(prefix=".xrobust-", dir=path.resolve().parent)
            drafts[path] = Path(stack.enter_context(folder)) / path.name
        yield drafts
        for path, draft in drafts.items():
            os.replace(draft, path.resolve())
