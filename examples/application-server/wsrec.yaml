dir: recordings
