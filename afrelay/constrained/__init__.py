"""§IV-A: P1 and P2, solved by LLDM, by a log barrier, or by the default solver."""
