"""The science: parameters, designs, fields, emulators and methods. Knows no session, job or screen."""
