import { randomUUID } from 'node:crypto';

/** Distinguishes this process from another that reuses its port or is behind the same load balancer. */
export const INSTANCE_ID = randomUUID();
export const INSTANCE_HEADER = 'x-wsrec-instance';
