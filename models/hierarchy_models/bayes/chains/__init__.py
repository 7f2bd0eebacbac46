"""From any model to draws that can be trusted."""
