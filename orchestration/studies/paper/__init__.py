"""The experiments of Tchrakian and Zhuk."""
