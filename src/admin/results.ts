export const RESULTS = ['recorded', 'replayed', 'forwarded', 'stubbed', 'miss', 'error'] as const;
