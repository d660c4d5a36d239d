"""The No-U-Turn sampler, and the cache of compiled code."""
