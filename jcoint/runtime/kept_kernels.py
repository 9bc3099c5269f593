"""JAX's cache of compiled kernels on disk, where one is turned on."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

_ZSTD = b"\x28\xb5\x2f\xfd"
_LARGEST = 2**24  # bytes; a larger entry is not one of ours, and slow to read


def _is_whole(entry: bytes) -> bool:
    """JAX packs with Zstandard if it is installed, and otherwise with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTD) else ("zlib",):
        try:
            import_module(name).decompress(entry)
        except ImportError:
            continue
        except Exception:  # each library has an error of its own
            return False
        break
    return True


@cache
def drop_cut_entries(folder: str) -> None:
    """JAX never writes over an entry, so one that was cut short would be compiled in every run.

    A stamp tells which entries an earlier process has already checked.
    """
    stamp = Path(folder, "jcoint-checked")
    with suppress(OSError):
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        stamp.touch()
        for entry in stamp.parent.glob("jit_*-cache"):
            with suppress(OSError):
                facts = entry.stat()
                changed = max(facts.st_mtime_ns, facts.st_ctime_ns) >= checked
                if changed and facts.st_size <= _LARGEST and not _is_whole(entry.read_bytes()):
                    entry.unlink()
