"""Find cut-off audio files from their structure, since libsndfile reads most of them without a word."""

import io
import mmap
import struct
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

from benchqa.errors import FileError
from benchqa.files.names import PathLike

# What recorders that write to a pipe put where the size belongs: most of them, then SoX and arecord.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_MAX_CHUNKS = 10_000
_MP3_KBPS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}


@dataclass(frozen=True, slots=True)
class Patch:
    """Bytes that stand in for ``length`` bytes at ``offset``, to give the decoder a header it lacks."""

    offset: int
    length: int
    data: bytes


class PatchedFile(io.RawIOBase):
    """An open file as it would read with a patch applied."""

    def __init__(self, file: io.BufferedReader, patch: Patch) -> None:
        self._file = file
        file.seek(0)
        self._head = file.read(patch.offset) + patch.data
        self._shift = patch.length - len(patch.data)
        self._size = file.seek(0, io.SEEK_END) - self._shift
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._head[self._position : self._position + len(buffer)]
        if len(data) < len(buffer):
            self._file.seek(self._position + len(data) + self._shift)
            data += self._file.read(len(buffer) - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Broken(Exception):
    """The file is not whole; the argument says how."""


def check_whole(path: PathLike) -> Patch | None:
    """Refuse a file that ends before its audio does. Return a patch if its header omits the length."""
    with Path(path).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            return _check(data)
        except struct.error:
            raise broken(path, "cut off inside a header") from None
        except _Broken as error:
            raise broken(path, str(error)) from None


def broken(path: PathLike, how: str) -> FileError:
    """Return the error for an audio file that is not whole."""
    return FileError(f"{path}: the file is {how}. Copy or export it again.")


def _check(data: mmap.mmap) -> Patch | None:
    magic = data[:4]
    if magic in (b"RIFF", b"RIFX", b"RF64", b"BW64") and data[8:12] == b"WAVE":
        return _check_wav(data)
    if magic == b"FORM" and data[8:11] == b"AIF":
        start, size = _find_chunk(data, b"SSND", 12, ">4sI", align=2)
        if size not in _UNKNOWN_SIZES:
            _require(data, start, size)
    elif magic == b"riff":
        start, size = _find_chunk(data, b"data", 40, "<4s12xQ", align=8, counts_header=True)
        _require(data, start, size)
    elif magic == b"caff":
        _require(data, *_find_chunk(data, b"data", 8, ">4sq", align=1))
    elif magic == b".snd":
        start, size = struct.unpack_from(">II", data, 4)
        if size not in _UNKNOWN_SIZES:
            _require(data, start, size)
    elif magic == b"fLaC":
        return _count_flac(data)
    elif magic == b"OggS":
        _check_ogg(data)
    else:
        return _check_mp3(data)
    return None


def _require(data: mmap.mmap, start: int, size: int) -> None:
    if start + size > len(data):
        held = max(0, len(data) - start)
        raise _Broken(f"cut off: it holds {held:,} of the {size:,} bytes of audio that its header declares")


def _find_chunk(
    data: mmap.mmap, name: bytes, position: int, layout: str, *, align: int, counts_header: bool = False
) -> tuple[int, int]:
    """Return where a chunk's contents start, and their declared size."""
    header = struct.calcsize(layout)
    for _ in range(_MAX_CHUNKS):
        found, size = struct.unpack_from(layout, data, min(position, len(data)))
        size -= header * counts_header
        position += header
        if found == name:
            return position, size
        position += max(size, 0)
        # Some writers leave out the padding after an odd chunk.
        if data[position : position + 1] == b"\0" or align > 2:
            position += -size % align
        elif size % align and not data[position : position + 1].isalpha():
            position += 1
    raise _Broken("damaged: it has no audio chunk")


def _check_wav(data: mmap.mmap) -> Patch | None:
    order = ">" if data[:4] == b"RIFX" else "<"
    start, size = _find_chunk(data, b"data", 12, f"{order}4sI", align=2)
    held = len(data) - start
    if data[:4] in (b"RF64", b"BW64"):
        sizes, _ = _find_chunk(data, b"ds64", 12, "<4sI", align=2)
        (size,) = struct.unpack_from("<Q", data, sizes + 8)
        if size == 0:
            return Patch(sizes, 16, struct.pack("<QQ", len(data) - 8, held))
        _require(data, start, size)
        # BW64 is RF64 under the name that ITU-R BS.2088 gives it.
        return Patch(0, 4, b"RF64") if data[:4] == b"BW64" else None
    if held >= 2**32:
        raise _Broken("larger than the 4 GB that a WAV header can describe, and needs to be RF64")
    # SoX rounds its placeholder down to whole frames.
    if size not in _UNKNOWN_SIZES and not 0x7FFFE000 < size < 0x7FFFF000:
        _require(data, start, size)
    elif size == 0 and data[start : start + 4] not in (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"iXML"):
        return Patch(start - 4, 4, struct.pack(f"{order}I", held))
    return None


def _count_flac(data: mmap.mmap) -> Patch | None:
    """Work out the length of a FLAC file that was written to a pipe, from its last frame (RFC 9639)."""
    block, packed = struct.unpack_from(">10xH6xQ", data)
    if packed % 2**36:
        return None
    position = len(data)
    while (position := data.rfind(b"\xff\xf8", max(0, len(data) - 2**21), position)) > 0:
        header = data[position : position + 16].ljust(16, b"\0")
        # The frame's number is coded as UTF-8 codes a character.
        ones = 8 - (header[4] ^ 0xFF).bit_length()
        end = 4 + max(ones, 1)
        number = reduce(lambda n, byte: n << 6 | byte & 63, header[5:end], header[4] & 0x7F >> ones)
        code = header[2] >> 4
        extra = {6: 1, 7: 2}.get(code, 0)
        size = 192 if code == 1 else 144 << code if code < 6 else 1 << code
        if extra:
            size = int.from_bytes(header[end : end + extra]) + 1
        end += extra + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
        if code and ones in (0, 2, 3, 4, 5) and size <= block and _crc8(header[: end + 1]) == 0:
            return Patch(18, 8, struct.pack(">Q", packed + number * block + size))
    return None


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x107 if crc & 0x80 else 0)
    return crc


def _check_ogg(data: mmap.mmap) -> None:
    position = 0
    next_page: dict[int, int] = {}
    ended = False
    while data[position : position + 4] == b"OggS":
        flags, stream, page, segments = struct.unpack_from("<5xB8xII4xB", data, position)
        if ended and not next_page:
            raise _Broken("a chain of several Ogg streams, where one recording is needed")
        if page != next_page.get(stream, page):
            raise _Broken(f"damaged: a page is missing at byte {position:,}")
        next_page[stream] = page + 1
        position += 27 + segments + sum(data[position + 27 : position + 27 + segments])
        if flags & 4:
            del next_page[stream]
            ended = True
    if next_page or position > len(data):
        raise _Broken(f"cut off or damaged: its Ogg stream breaks off at byte {min(position, len(data)):,}")


def _mp3_frame_bytes(header: bytes) -> int:
    """Return the length of the MPEG Layer III frame with this header, or 0 if it is not one."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0
    version, rate_index = header[1] >> 3 & 3, header[2] >> 2 & 3
    kbps = _MP3_KBPS[version == 3][header[2] >> 4]
    if version == 1 or rate_index == 3 or not kbps:
        return 0
    rate_hz = (44_100, 48_000, 32_000)[rate_index] // {3: 1, 2: 2, 0: 4}[version]
    return (144_000 if version == 3 else 72_000) * kbps // rate_hz + (header[2] >> 1 & 1)


def _check_mp3(data: mmap.mmap) -> Patch | None:
    start = 0
    while data[start : start + 3] == b"ID3":
        size = struct.unpack_from("4B", data, start + 6)
        start += 10 + sum(byte << shift for byte, shift in zip(size, (21, 14, 7, 0), strict=True))
        if start >= len(data):
            raise _Broken("cut off inside its tags")
    padded = data[start : start + 65_536]
    start += len(padded) - len(padded.lstrip(b"\0"))
    position, frames = start, 0
    while length := _mp3_frame_bytes(data[position : position + 4]):
        position += length
        frames += 1
    if not frames:
        return None
    if position > len(data) or data[position : position + 1] == b"\xff":
        raise _Broken(f"cut off or damaged: MP3 frame {frames:,} is not whole")

    header = data[start : start + 4]
    mono, mpeg1 = header[3] >> 6 == 3, header[1] >> 3 & 3 == 3
    side_bytes = (17 if mono else 32) if mpeg1 else (9 if mono else 17)
    tag, flags, declared = struct.unpack_from(">4sII", data, start + 4 + side_bytes)
    if tag in (b"Xing", b"Info") and flags & 1 and declared:
        # Encoders differ on whether the count includes the frame that holds it.
        if frames < declared:
            raise _Broken(f"cut off or damaged: it holds {frames - 1:,} of its {declared:,} MP3 frames")
        if frames <= declared + 2:
            return None
    # With no true count, the decoder guesses one from the first frame's bit rate and stops there.
    header = bytes([0xFF, header[1] | 1, header[2] & 0x0C | 0x90, header[3]])
    count = header + bytes(side_bytes) + struct.pack(">4sII", b"Xing", 1, frames)
    return Patch(0, start, count.ljust(_mp3_frame_bytes(header), b"\0"))
