"""The parts of `nfl-monitor replay`: a bag is read, played, summarised and shown as a page."""
