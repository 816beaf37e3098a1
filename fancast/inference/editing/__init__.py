"""Sampling an edited graph with the blocks that were written for the unedited one."""
