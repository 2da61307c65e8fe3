from climtune.tui.cli import main

main()
