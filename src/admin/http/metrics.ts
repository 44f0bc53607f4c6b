import type { ServiceComponents } from '../components.js';
import { RESULTS } from '../results.js';

interface Sample {
  /** In exposition format, such as `{mode="SERVE"}`. */
  readonly labels?: string;
  readonly value: number;
}

interface Metric {
  readonly name: string;
  readonly type: 'counter' | 'gauge';
  readonly help: string;
  readonly samples: readonly Sample[];
}

function collectMetrics({ pipeline, getConnectionCount }: ServiceComponents): Metric[] {
  const { counters, mode, stubs } = pipeline;
  const { user, system } = process.cpuUsage();
  return [
    {
      name: 'wsrec_requests_total',
      type: 'counter',
      help: 'Requests, by result.',
      samples: RESULTS.map((result) => ({ labels: `{result="${result}"}`, value: counters[result] })),
    },
    {
      name: 'wsrec_failed_saves_total',
      type: 'counter',
      help: 'Exchanges that could not be saved.',
      samples: [{ value: counters.failedSaves }],
    },
    {
      name: 'wsrec_mode',
      type: 'gauge',
      help: 'The current mode.',
      samples: [{ labels: `{mode="${mode}"}`, value: 1 }],
    },
    {
      name: 'wsrec_stubs',
      type: 'gauge',
      help: 'File stubs and runtime stubs.',
      samples: [{ value: stubs?.activeStubs.length ?? 0 }],
    },
    {
      name: 'wsrec_open_connections',
      type: 'gauge',
      help: 'Open client connections.',
      samples: [{ value: getConnectionCount() }],
    },
    {
      name: 'process_resident_memory_bytes',
      type: 'gauge',
      help: 'Resident memory size in bytes.',
      samples: [{ value: process.memoryUsage.rss() }],
    },
    {
      name: 'process_cpu_seconds_total',
      type: 'counter',
      help: 'User and system CPU time in seconds.',
      samples: [{ value: (user + system) / 1e6 }],
    },
  ];
}

/** Formats the metrics of this process, not of other replicas, in the Prometheus text exposition format. */
export function formatMetrics(components: ServiceComponents): string {
  const lines = collectMetrics(components).flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map(({ labels = '', value }) => `${name}${labels} ${value}`),
  ]);
  return `${lines.join('\n')}\n`;
}
