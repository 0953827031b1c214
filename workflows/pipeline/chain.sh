#!/usr/bin/env bash
# The pipeline's chain, one command after another, without Snakemake.
#   chain.sh SAMPLES OUTPUT_FOLDER LABEL_KEY [FLAG...]
# The flags go to every command, so they are those that all take: --config, --seed, --threads, --device, --quiet.
set -euo pipefail
if [ $# -lt 3 ]; then
    echo "Usage: $0 SAMPLES OUTPUT_FOLDER LABEL_KEY [FLAG...]" >&2
    exit 2
fi
samples=$1 out=$2 label_key=$3
shift 3
mkdir -p "$out"

gsb preprocess "$samples" --label-key "$label_key" -o "$out/cells.h5ad" "$@"
gsb fit "$out/cells.h5ad" --resume -o "$out/model.h5ad" "$@"
gsb predict "$out/model.h5ad" -o "$out/prediction.h5ad" "$@"
gsb evaluate "$out/prediction.h5ad" --data "$out/cells.h5ad" -o "$out/metrics.yaml" "$@"
# This goes through the times, noise levels and seeds in the config's `validate` section, one by one.
gsb validate "$out/cells.h5ad" -o "$out/validation.yaml" "$@"
gsb lineage "$out/model.h5ad" -o "$out/lineage.yaml" "$@"
gsb fates "$out/model.h5ad" --from all -o "$out/fates.h5ad" "$@"
gsb commitment "$out/fates.h5ad" -o "$out/commitment.csv" "$@"
gsb drivers "$out/fates.h5ad" --data "$out/cells.h5ad" -o "$out/drivers.csv" "$@"
gsb trends "$out/fates.h5ad" --drivers "$out/drivers.csv" -o "$out/trends.csv" "$@"
gsb report "$out" -o "$out/report.html" "$@"
