"""The complete searches, which end with a cycle or a proof."""
