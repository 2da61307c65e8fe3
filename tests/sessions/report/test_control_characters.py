from climtune.sessions.report.html import paragraphs


def test_no_control_character_reaches_the_report():
    assert paragraphs(["\x1b[31mred\x1b[0m <b> \x1b]0;\x07"]) == '<p class="">red &lt;b&gt; ?]0;?</p>'
