"""The figures of fields and series: maps, sections, stations, and plots against time."""
