"""Problems of any size whose answer is not known beforehand."""
