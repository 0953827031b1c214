# The hyperparameters of Bunne et al. for their single-cell data, which take hours on a CPU.
# Full data: the embryoid bodies are at Mendeley Data, v6n743h5ng, and the reprogramming at GEO, GSE122662.
#   gsb fit cells.h5ad --config sample_configs/paper_training.yaml -o model.h5ad

reference: { name: ve, sigma_max: 10 }
data:
  n_dims: 30 # or 20
fit:
  trainer: likelihood
  likelihood:
    width: 128
    depth: 4 # 5 for the reprogramming
    batch_size: 512 # 1024 for the synthetic data
    learning_rate: 0.0002
    betas: [0.5, 0.9]
    ema_decay: 0.99
    schedule: constant
    # The paper gives no iteration counts. These are ours, for its learning rate.
    pretrain_steps: 5000
    outer_iterations: 20
    inner_steps: 2000
    cache_every: 500
    cache_paths: 4096
