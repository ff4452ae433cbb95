"""What `hamfile bits` reports for one input, as JSON fields and as lines of text."""

from dataclasses import asdict, dataclass
from typing import Any

from bitarray import bitarray

from hamfile.cli.bits.explain import explain_decoding, explain_encoding, reason_left_uncorrected
from hamfile.hamming.bitstrings import parse_bits, parse_digits
from hamfile.hamming.code import HammingCode, is_check_position
from hamfile.hamming.older import ParityCode, RepetitionCode, TwoOutOfFiveCode

OlderCode = ParityCode | RepetitionCode | TwoOutOfFiveCode


@dataclass(frozen=True)
class WordReport:
    fields: dict[str, Any]
    lines: list[str]
    error_left: bool = False

    def explained(self, working: list[str]) -> "WordReport":
        fields = {**self.fields, "explanation": "\n".join(working).rstrip()}
        return WordReport(fields, working + self.lines, self.error_left)


def hamming_encoding(code: HammingCode, data: bitarray, *, explain: bool) -> WordReport:
    codeword = code.encode(data)
    fields = {**_shape(code), "data": data.to01(), "codeword": codeword.to01()}
    result = WordReport(fields, [codeword.to01()])
    return result.explained(explain_encoding(code, codeword)) if explain else result


def hamming_decoding(
    code: HammingCode, received: bitarray, *, detect_only: bool, explain: bool
) -> WordReport:
    decoded = code.decode(received, detect_only=detect_only)
    fields = {
        **_shape(code),
        "received": received.to01(),
        "status": decoded.status,
        "reason": reason_left_uncorrected(code, decoded),
        "syndrome": decoded.syndrome,
        "overall_parity_failed": decoded.overall_parity_failed,
        "position": decoded.position,
        "codeword": None if decoded.codeword is None else decoded.codeword.to01(),
        "data": None if decoded.data is None else decoded.data.to01(),
    }
    syndrome_bits = max(code.positions).bit_length()
    syndrome = f"{decoded.syndrome:0{syndrome_bits}b} = {decoded.syndrome}"
    if code.secded:
        syndrome += f", overall parity {'fails' if decoded.overall_parity_failed else 'holds'}"
    lines = _labelled(
        code=_name(code),
        status=decoded.status,
        reason=fields["reason"],
        syndrome=syndrome,
        position=_place(code, decoded.position),
        codeword=fields["codeword"],
        data=fields["data"],
    )
    result = WordReport(fields, lines, error_left=decoded.data is None)
    return result.explained(explain_decoding(code, received, decoded)) if explain else result


def older_encoding(code: OlderCode, text: str) -> WordReport:
    codeword = code.encode(text)
    data = parse_digits(text) if isinstance(code, TwoOutOfFiveCode) else parse_bits(text).to01()
    return WordReport({"data": data, "codeword": codeword}, [codeword])


def older_decoding(code: OlderCode, text: str) -> WordReport:
    verdict = code.decode(text)
    fields = {"received": parse_bits(text).to01(), **asdict(verdict)}
    return WordReport(fields, _labelled(**asdict(verdict)), error_left=verdict.data is None)


def matrices(code: HammingCode, *, systematic: bool) -> WordReport:
    generator = [row.to01() for row in code.generator_matrix(systematic=systematic)]
    parity_check = [row.to01() for row in code.parity_check_matrix(systematic=systematic)]
    positions = sorted(code.positions, key=is_check_position) if systematic else code.positions
    fields = {
        **_shape(code),
        "rate": code.rate,
        "distance": code.distance,
        "positions": positions,
        "G": generator,
        "H": parity_check,
    }
    summary = _labelled(
        code=_name(code),
        rate=f"{code.data_bits}/{code.length} = {code.rate:.3f}",
        distance=code.distance,
        columns=" ".join(map(str, positions)),
    )
    return WordReport(fields, [*summary, "", "G", *generator, "", "H", *parity_check])


def _shape(code: HammingCode) -> dict[str, Any]:
    return {"length": code.length, "data_bits": code.data_bits}


def _name(code: HammingCode) -> str:
    options = (" SECDED" if code.secded else "") + (", odd parity" if code.odd else "")
    return f"({code.length},{code.data_bits}){options}"


def _place(code: HammingCode, position: int | None) -> str | None:
    if position is None:
        return None
    role = "the overall parity bit, " if position == 0 else ""
    return f"{position} ({role}bit {code.positions.index(position) + 1} from the left)"


def _labelled(**values: object) -> list[str]:
    return [f"{label:<9} {value}" for label, value in values.items() if value is not None]
