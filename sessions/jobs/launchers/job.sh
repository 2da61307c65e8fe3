#!/bin/bash
# Runs one run of a batch, at most once, and records how it ended.
# Usage: job.sh INDEX, from the batch's folder. Line INDEX + 1 of "runs" names the run.
index=$1 me=$(uname -n):$$ script=climtune-run.sh
[ ! -e script ] || script=$(cat script)

# Making a link is atomic, even on NFS, and whoever makes it owns the run. But NFS can report failure after
# succeeding, or fail for a while, so only what is read back counts.
for pause in 0 1 2 4 8 15 30 none; do
  [ "$pause" != none ] || { echo "climtune: cannot claim run $index in $PWD" >&2; exit 1; }
  [ "$pause" = 0 ] || sleep "$pause"
  ln -s "$me" "$index.started" 2>/dev/null && break
  owner=$(readlink "$index.started") || continue
  [ "$owner" = "$me" ] && break || exit 0
done

folder=../../runs/$(sed -n "$((index + 1))p" runs)
for pause in 1 2 4 8 15 30 15; do
  [ -e "$folder/$script" ] && break || sleep "$pause"
done

# The count of files lets a reader tell that it does not see them all yet.
record() {
  echo "$1 $signal $SECONDS $2" >"$index.exit.tmp" && mv "$index.exit.tmp" "$index.exit"
}

# A signal for the batch shell goes to the user's script, which stands in its place.
tell() {
  local child
  for child in $(cat "/proc/$2/task/$2/children" 2>/dev/null || pgrep -P "$2"); do
    if { tr '\0' ' ' <"/proc/$child/cmdline" || ps -o args= -p "$child"; } 2>/dev/null | grep -qF "bash $script"; then
      tell "$1" "$child"
    else
      kill "-$1" "$child" 2>/dev/null
    fi
  done
}

# The record is written at once, since the scheduler may not wait for the model to end.
stop() {
  signal=$1
  trap '' TERM HUP INT
  record 143 0
  [ -z "$model" ] || { tell "$1" "$model"; kill -TERM "$model" 2>/dev/null; }
}

model= signal=none
for name in TERM HUP INT; do trap "stop $name" "$name"; done
for name in USR1 USR2 URG XCPU ALRM QUIT; do trap "[ -z \"\$model\" ] || tell $name \"\$model\"" "$name"; done

# A shell starts background commands with INT and QUIT ignored, which a script could then not trap.
env --default-signal=INT true 2>/dev/null && plainly="env --default-signal=INT,QUIT" || plainly=
(cd "$folder" && exec $plainly bash "$script" >>log 2>&1 </dev/null) &
model=$!
while wait "$model"; status=$?; [ "$status" -gt 128 ] && kill -0 "$model" 2>/dev/null; do :; done
# A signal may have cut short the very wait in which the model ended.
[ "$status" -le 128 ] || { wait "$model" 2>/dev/null; again=$?; [ "$again" = 127 ] || status=$again; }

record "$status" "$(find "$folder/" -type f 2>/dev/null | wc -l)"
exit "$status"
