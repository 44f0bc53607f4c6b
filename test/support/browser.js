import { chromium } from 'playwright-core';
import { findProgram } from './programs.js';

/** Options for the system's Chromium. Only loopback host names resolve, which blocks its background requests. */
export const LAUNCH_OPTIONS = {
  executablePath: findProgram('chromium'),
  args: [
    '--disable-gpu',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
  ],
};

export const launchBrowser = () => chromium.launch(LAUNCH_OPTIONS);
