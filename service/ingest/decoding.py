"""Any text encoding to UTF-8 with plain line ends."""

import codecs
import re

from service.ingest.errors import unreadable, unsupported

ASSUMED_ENCODING = "cp1252 (assumed)"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_CODE_PAGE = re.compile(
    r'charset="?((?:windows-|cp)125[0-8]|iso-8859-[1-9]|shift_jis|gbk|euc-kr|big5)\b', re.I
)
_MARKUP = re.compile(rb"\s*<(!doctype|html|\?xml|head|body|table)", re.IGNORECASE)


def decode(data: bytes, declared: str | None, content_type: str | None) -> tuple[bytes, str]:
    """The text as UTF-8, and the name of the encoding that it came in."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), declared) or _wide(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise unreadable(
                f"The file is cut off or is not {encoding} text at byte {getattr(error, 'start', 0)}. "
                "Name its encoding with ?encoding=.",
                "encoding",
            ) from None
    else:
        encoding = "utf-8"
        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError:
            if charset := _CODE_PAGE.search(content_type or ""):
                return decode(data, charset[1].lower(), None)
            data, encoding = data.decode("cp1252", errors="replace").encode(), ASSUMED_ENCODING
    head = data[:4096]
    if len(_CONTROL.findall(head)) > len(head) / 100 or head.count(0) > len(head) / 4:
        raise unsupported("binary data of an unknown kind")
    if _MARKUP.match(head):
        raise unsupported("HTML or XML, as a failed download often is")
    if b"\r" in data:
        # Writing CSV in text mode on Windows doubles the carriage return.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    head = data[:1024]
    if head.count(0) < max(len(head) / 4, 1):
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
