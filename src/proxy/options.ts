import type { Clock } from '../replay/clock.js';
import type { Limits } from '../exchange/limits.js';

export interface ProxyOptions {
  readonly limits: Limits;
  readonly timeout: number;
  readonly timing: 'none' | 'recorded';
  readonly rewriteBodies: boolean;
  readonly preserveHost: boolean;
  readonly forward: boolean;
  readonly clock?: Clock;
}
