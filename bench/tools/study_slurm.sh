#!/bin/bash
# Run studies through a real single-node Slurm, and compare each table with that of one local run. The second study is
# pre-empted once, and outlasts its time limit.
#
#   bash bench/tools/study_slurm.sh      # as root, with Debian's slurmctld, slurmd and slurm-client installed
#
# The daemons have no authentication, so use a machine of your own. They listen on 127.0.0.1 only, keep
# their state in a temporary folder, and are stopped on exit.
set -euo pipefail

work=$(mktemp -d)
daemons=()
finish() {
    status=$?
    [ "$status" = 0 ] || tail -n 20 "$work"/*.log "$work"/run/slurm/*.out || true
    if [ -n "${array:-}" ]; then scancel --quiet "$array" || true; fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
    exit "$status"
}
trap finish EXIT

export SLURM_CONF=$work/slurm.conf
mkdir "$work/state" "$work/spool"
cat > "$SLURM_CONF" <<CONF
ClusterName=trial
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=3 RealMemory=8000
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=short Nodes=ALL Default=YES State=UP PriorityTier=1
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
CONF

# With these parameters the daemons listen on the address of the host's name.
if ! getent ahostsv4 "$(hostname)" | head -n 1 | grep -q '^127\.0\.0\.1 '; then
    echo "$(hostname) does not resolve to 127.0.0.1, so the daemons would listen elsewhere." >&2
    exit 1
fi
slurmctld -D > "$work/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D > "$work/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 1
done

cat > "$work/study.toml" <<CONF
[study]
replicates = 30
[design]
name = "roy"
n = 150
covariates = 1
[estimators.twostep]
method = "twostep"
[slurm]
jobs = 3
partition = "short"
time = "00:10:00"
CONF
cat > "$work/unhurried.py" <<'PYTHON'
import os
import subprocess


def design(rng):
    return {"y": rng.normal(size=9)}, {"mean": 0.0}


def estimator(frame):
    """Like one that calls R, it fails if a signal ends its child."""
    subprocess.run(["sleep", "1" if "SLURM_JOB_ID" in os.environ else "0"], check=True)
    return frame["y"].mean()
PYTHON
cat > "$work/long.toml" <<CONF
[study]
replicates = 120
[design]
name = "unhurried:design"
[estimators.mean]
function = "unhurried:estimator"
[slurm]
jobs = 1
time = 1
CONF

# Slurm holds a requeued job back for two minutes, which this trial need not sit through.
drain() {
    for _ in $(seq 400); do
        [ -z "$(squeue --noheader)" ] && return
        for job in $(squeue --noheader --format "%i %r" | awk '$2 == "BeginTime" {print $1}'); do
            scontrol update JobId="$job" StartTime=now || true
        done
        sleep 2
    done
    return 1
}
compare() {
    python -m jaxcausal study "$work/$1.toml" --out "$work/local-$1" > /dev/null
    python - "$work/run" "$work/local-$1" <<'PYTHON'
import sys

import pandas as pd

import jaxcausal as jc

cluster, local = map(jc.StudyResult.load, sys.argv[1:])
pd.testing.assert_frame_equal(cluster.table(), local.table(), rtol=1e-9)
print(cluster, "\nThe job array's table equals the local one.")
PYTHON
}

array=$(python -m jaxcausal study "$work/study.toml" --out "$work/run" --slurm)
squeue --array
drain
compare study
rm -r "$work/run"

array=$(python -m jaxcausal study "$work/long.toml" --out "$work/run" --slurm)
for _ in $(seq 300); do
    [ -d "$work/run/chunks" ] && break
    sleep 1
done
sbatch --partition urgent --exclusive --output /dev/null --wrap "sleep 2"
drain
compare long
grep -h "DUE TO PREEMPTION" "$work"/run/slurm/*.out
grep -h "this job is timed-out" "$work"/run/slurm/*.out
