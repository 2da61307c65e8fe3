#!/bin/bash
# Runs several runs of a batch in one job, as many at a time as its cores allow.
# Usage: pack.sh JOB PACK CORES NODE_CORES, from the batch's folder. CORES are those of one run, and NODE_CORES those
# that the job has on this node. Either is 0 if it is not known.
first=$(($1 * $2)) runs=$(wc -l <runs)
last=$((first + $2 > runs ? runs - 1 : first + $2 - 1))

# Without srun, only this node's cores can be used. PBS's NCPUS counts the threads of one rank, so it comes last.
cores=$4
[ "$cores" -gt 0 ] || cores=${SLURM_CPUS_ON_NODE:-${NCPUS:-$(getconf _NPROCESSORS_ONLN)}}
lanes=$((cores / ($3 > 0 ? $3 : 1)))
[ "$lanes" -le $((last - first + 1)) ] || lanes=$((last - first + 1))
[ "$lanes" -ge 1 ] || lanes=1
share=$(($3 > 0 ? $3 : cores / lanes))

# Usage: at_most NAME NUMBER. It lowers a variable that is set to a greater number.
at_most() { [[ ${!1} =~ ^[0-9]+$ ]] && [ "${!1}" -gt "$2" ] && export "$1=$2"; }

# The scheduler's variables describe the whole job. Each run must see its share, or all would take every core.
if [ "$share" -lt "$cores" ]; then
  export OMP_NUM_THREADS=${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-$share}}
  for name in OMP_NUM_THREADS NCPUS SLURM_CPUS_ON_NODE SLURM_CPUS_PER_TASK; do at_most "$name" "$share"; done
  tasks=$((share / ${SLURM_CPUS_PER_TASK:-${NCPUS:-1}}))
  if [ "${SLURM_JOB_NUM_NODES:-0}" = 1 ]; then
    # Unless it is told otherwise, a run's srun takes all of the job's cores and memory, and the others wait for it.
    export SLURM_EXACT=1
    [ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
    for name in SLURM_NTASKS SLURM_NPROCS SLURM_NTASKS_PER_NODE; do at_most "$name" "$tasks"; done
    [ "${SLURM_MEM_PER_NODE:-0}" = 0 ] || export SLURM_MEM_PER_NODE=$((SLURM_MEM_PER_NODE / lanes))
  elif [ -r "${PBS_NODEFILE:-}" ]; then
    head -n "$tasks" "$PBS_NODEFILE" >"$1.nodes" && export PBS_NODEFILE=$PWD/$1.nodes
  fi
fi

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
