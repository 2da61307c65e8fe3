#!/bin/bash
# Runs one run of a batch, at most once, and records how it ended.
# Usage: job.sh INDEX, from the batch's folder. Line INDEX + 1 of "runs" names the run.
index=$1

# Making a link is atomic, even on NFS. Whoever makes it owns the run.
ln -s "$(uname -n):$$" "$index.started" 2>/dev/null || exit 0

signal=none
stop() {
  signal=$1
  trap '' TERM HUP INT
  [ -z "$model" ] || kill -TERM "$model" 2>/dev/null
}
trap 'stop TERM' TERM
trap 'stop HUP' HUP
trap 'stop INT' INT

model=
(cd "../../runs/$(sed -n "$((index + 1))p" runs)" && exec bash climtune-run.sh >log 2>&1 </dev/null) &
model=$!
wait "$model"
status=$?
[ "$signal" = none ] || wait

echo "$status $signal $SECONDS" >"$index.exit.tmp" && mv "$index.exit.tmp" "$index.exit"
exit "$status"
