"""What the guided set-up proposes from a newcomer's files, and how a proposed comparison would look."""
