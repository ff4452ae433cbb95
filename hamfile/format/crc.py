"""CRC-32, from zlib-ng where that is installed. The slower zlib gives the same values."""

__all__ = ["crc32", "crc32_combine"]

try:
    from zlib_ng.zlib_ng import crc32, crc32_combine
except ImportError:
    from zlib import crc32

    def crc32_combine(first: int, second: int, second_size: int, /) -> int:
        """Return the CRC of two pieces joined. A CRC is linear, but for a constant."""
        zeros = bytes(second_size)
        return crc32(zeros, first) ^ crc32(zeros) ^ second
