#!/bin/bash
# Runs several runs of a batch in one job, as many at a time as its cores allow.
# Usage: pack.sh JOB PACK CORES, from the batch's folder. CORES are those of one run.
first=$(($1 * $2)) runs=$(wc -l <runs)
last=$((first + $2 > runs ? runs - 1 : first + $2 - 1))
# Without srun, only this node's cores can be used.
cores=${SLURM_CPUS_ON_NODE:-${NCPUS:-$(getconf _NPROCESSORS_ONLN)}}
lanes=$((cores / $3 > last - first ? last - first + 1 : cores / $3 > 0 ? cores / $3 : 1))

declare -A running
for name in USR1 USR2 URG XCPU ALRM; do trap "kill -$name \"\${running[@]}\" 2>/dev/null" "$name"; done
trap 'last=-1; kill -TERM "${running[@]}" 2>/dev/null' TERM HUP INT

next=$first
while [ "$next" -le "$last" ] || [ "${#running[@]}" -gt 0 ]; do
  if [ "$next" -le "$last" ] && [ "${#running[@]}" -lt "$lanes" ]; then
    echo "$((cores / lanes))" >"$next.cores"
    # Job control gives each run a process group of its own, so that it can be cancelled alone.
    set -m
    bash job.sh "$next" &
    set +m
    running[$next]=$! next=$((next + 1))
    continue
  fi
  sleep 0.2
  for index in "${!running[@]}"; do
    [ ! -e "$index.cancel" ] || { rm -f "$index.cancel"; kill -TERM -- "-${running[$index]}" 2>/dev/null; }
    kill -0 "${running[$index]}" 2>/dev/null || unset "running[$index]"
  done
done
