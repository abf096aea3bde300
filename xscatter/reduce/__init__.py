"""From observations to a binned halo: centring, masks, exposure and annuli."""
