"""Notes on what was assumed, which may be found again in every block."""


def note_once(assumed: list[str], text: str) -> None:
    if text not in assumed:
        assumed.append(text)
