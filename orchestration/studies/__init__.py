"""Twin experiments and sensor-network studies."""
