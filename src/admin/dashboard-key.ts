/** The header in which the dashboard sends its key. It is also the name of the `meta` element that provides the key. */
export const DASHBOARD_KEY_HEADER = 'x-wsrec-dashboard';
