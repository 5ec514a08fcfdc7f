"""The ranks of an MPI job, and the two ways in which they talk: rank 0 orders, and the others reply."""

import pickle
from typing import Any, NoReturn

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError

_FRAME = 4096  # bytes; most orders fit, and then need one broadcast
_LENGTH = 8


class World:
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(f"--mpi needs an MPI library and mpi4py, this package's extra `mpi`: {error}") from None
        self._ranks, self._host = MPI.COMM_WORLD, MPI.Get_processor_name()
        self.rank: int = self._ranks.rank
        self.size: int = self._ranks.size
        self._frame = bytearray(_FRAME)

    def neighbours(self) -> int:
        """How many ranks run on this machine. All ranks call this together."""
        return self._ranks.allgather(self._host).count(self._host)

    def order(self, content: Any) -> None:
        """From rank 0 to all others."""
        data = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
        data = (_LENGTH + len(data)).to_bytes(_LENGTH) + data
        self._ranks.Bcast(data[:_FRAME].ljust(_FRAME))
        if len(data) > _FRAME:
            self._ranks.Bcast(data[_FRAME:])

    def next_order(self) -> Any:
        data = self._frame
        self._ranks.Bcast(data)
        if (length := int.from_bytes(data[:_LENGTH])) > _FRAME:
            self._ranks.Bcast(rest := bytearray(length - _FRAME))
            data = data + rest
        return pickle.loads(data[_LENGTH:length])

    def reply(self, numbers: Floats) -> None:
        self._ranks.Send(numbers, 0)

    def reply_of(self, rank: int, numbers: Floats) -> None:
        """Fill `numbers`, which may be longer than the reply."""
        self._ranks.Recv(numbers, rank)

    def send_remark(self, content: Any) -> None:
        """To rank 0, which must know that it is coming."""
        self._ranks.send(content, 0)

    def remark_of(self, rank: int) -> Any:
        return self._ranks.recv(source=rank)

    def scatter(self, shares: list[Any] | None = None) -> Any:
        """Rank 0 gives a share for each rank, and each gets its own."""
        return self._ranks.scatter(shares)

    def gather(self, content: Any) -> list[Any]:
        """Rank 0 gets the content of all."""
        return self._ranks.gather(content) or []

    def abort(self, status: int) -> NoReturn:
        self._ranks.Abort(status)
        raise SystemExit(status)
