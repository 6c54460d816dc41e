#!/bin/sh
# Run this folder's files on the real systems, or through their own validators. Everything stays on loopback,
# or within network namespaces that the check makes and removes.
#
#   deploy/check.sh [slurm] [spark] [airflow] [kubernetes] [containers] [systemd] [network] [floors]
#
# The default is all of them.
#
# PYTHON is an interpreter with the extra "dev". Airflow and the Kubernetes and Compose programs
# are installed under TOOLS on first use, the latter with micromamba unless they are on the PATH. SLURM
# (Debian: slurmctld slurmd slurm-client munge), Java and systemd-analyze must be installed already.
# network needs root and iproute2, and floors needs uv (named by UV) and a C compiler.
set -eu
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3}
TOOLS=${TOOLS:-$PWD/.venv-deploy}
export UV="${UV:-uv}" PATH="$TOOLS/conda/bin:$PATH:/usr/sbin" AIRFLOW_PYTHON="$TOOLS/airflow/bin/python"

have() {
    for program; do command -v "$program" > /dev/null || return 1; done
}

need() {
    have "$@" || { echo "This check needs: $*" >&2; exit 2; }
}

conda_programs() {
    have kubectl kube-apiserver etcd docker-compose && return
    need micromamba
    micromamba create --yes --quiet --prefix "$TOOLS/conda" --channel conda-forge \
        kubernetes-client kubernetes-server etcd docker-compose
}

[ $# -gt 0 ] || set -- slurm spark airflow kubernetes containers systemd network floors
for name; do
    case $name in
        slurm) need munged slurmctld slurmd sbatch ;;
        spark) need java ;;
        network) need ip; [ "$(id -u)" = 0 ] || { echo "The check network needs root." >&2; exit 2; } ;;
        floors) need "$UV" ;;
        systemd) need systemd-analyze ;;
        kubernetes) need openssl; conda_programs ;;
        containers) conda_programs; "$PYTHON" -c "import dockerfile" || "$PYTHON" -m pip install --quiet dockerfile ;;
        airflow)
            if [ ! -x "$TOOLS/airflow/bin/airflow" ]; then
                "$PYTHON" -m venv "$TOOLS/airflow"
                "$AIRFLOW_PYTHON" -m pip install --quiet "apache-airflow>=3.3,<4"
            fi ;;
        *) echo "There is no check named $name. See the top of $0." >&2; exit 2 ;;
    esac
    shift
    set -- "$@" "tests/deploy/check_$name.py"
done
exec "$PYTHON" -m pytest "$@"
