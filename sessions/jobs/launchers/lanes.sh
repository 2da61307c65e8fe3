#!/bin/bash
# Starts the lanes of a local batch and returns. Each lane takes the next run that no other has.
# Usage: lanes.sh BATCH RUNS SECONDS AHEAD..., from the batch's folder, with one AHEAD for each lane.
# AHEAD is "-", or BATCH:PID of an earlier batch's lane to wait for, which keeps the cap across batches.
batch=$1 runs=$2 seconds=$3
shift 3

lane() {
  if [ "$2" != - ]; then
    while kill -0 "${2#*:}" 2>/dev/null && [ ! -e "../${2%:*}/lane.$1.done" ]; do sleep 0.5; done
  fi
  [ ! -e setup.sh ] || . ./setup.sh
  # Job control gives each run a process group of its own, so that it can be cancelled alone.
  set -m
  for ((index = 0; index < runs; index++)); do
    [ -L "$index.started" ] && continue
    if [ "$seconds" = 0 ]; then
      bash job.sh "$index" "$batch" >>"$index.out" 2>&1 &
    else
      timeout -k 10 "$seconds" bash job.sh "$index" "$batch" >>"$index.out" 2>&1 &
    fi
    wait $!
  done
  : >"lane.$1.done"
}

number=0
for ahead; do
  lane "$number" "$ahead" &
  echo $! >"lane.$number"
  number=$((number + 1))
done
