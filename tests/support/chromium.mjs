// Chromium from the PATH, or from CHROMIUM.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

export function launchChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const found = process.env.PATH.split(delimiter).flatMap((folder) =>
    names.map((name) => join(folder, name)),
  );
  const executablePath = process.env.CHROMIUM ?? found.find(existsSync);
  if (!executablePath) throw new Error('install Chromium, or name it in CHROMIUM');
  const loopbackOnly = '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost';
  // Third-party cookies are blocked, as in Safari and in private windows.
  return chromium.launch({
    executablePath,
    args: ['--disable-quic', loopbackOnly, '--test-third-party-cookie-phaseout'],
  });
}
