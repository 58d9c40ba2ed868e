// The JSON of the HTTP API, as far as the console reads it. Times are Unix milliseconds, and a
// lifetime of `null` is "never".

type Keyed = { key?: string; key_base64?: string };
type Valued = { value?: string; value_base64?: string };

type Policy = {
  plugin?: string;
  config?: unknown;
  ttl?: string;
  tti?: string;
  refresh_after?: string;
} & {
  [field: string]: unknown;
};

type Settings = {
  policy: Policy;
  max_memory?: string | number;
  max_entries?: number;
  storage?: string;
  scope?: string;
  [field: string]: unknown;
};

type Stats = Record<
  | "entries"
  | "with_deadline"
  | "invalidated"
  | "bytes"
  | "disk_entries"
  | "disk_bytes"
  | "disk_file_bytes"
  | "damaged_entries"
  | "copies"
  | "fetches"
  | "resyncs"
  | "unreachable_partitions"
  | "hits"
  | "misses"
  | "created"
  | "updated"
  | "not_stored"
  | "removed"
  | "expired"
  | "evicted"
  | "pinned_writes"
  | "policy_failures"
  | "unreadable_values"
  | "loads"
  | "load_failures"
  | "refreshes"
  | "loads_unchanged"
  | "served_stale"
  | "sweep_lag_ms",
  number
>;

type Outdated = Record<"outdated_ratio" | "uncertain_ratio", number | null>;
type FreshnessEstimate = Outdated & { reloads: number; unchanged_ratio: number | null };
type Freshness = FreshnessEstimate & {
  prefixes: (FreshnessEstimate & { prefix?: string; prefix_base64?: string; hit_share: number })[];
};

type SettingsVersion = {
  version: number;
  created_at: number | null;
  current: boolean;
  replaced: number | null;
  settings: Settings;
};

type CacheInfo = {
  name: string;
  settings: Settings;
  stats: Stats;
  freshness: Freshness;
  version: number;
  implicit_db?: number;
  plugin_failure?: string;
  failure?: string;
  warning?: string;
};

type Expiries = {
  entries: number;
  sampled: number;
  never: number;
  later: number;
  buckets: { within_ms: number; count: number }[];
};

type ListedKey = Keyed & { invalidated: boolean; expires_in_ms: number | null };

type ChangeEvent = Keyed &
  Valued & { kind: string; at?: number; deadline?: number; action?: string; count?: number };

type Verdict = {
  answer: string | null;
  expires_in_ms: number | null;
  action: string;
  reason?: string;
  tags?: string[];
  refresh_after_ms?: number | null;
  stale_while_revalidate_ms?: number | null;
  stale_if_error_ms?: number | null;
  failure: string | null;
  fuel: number;
  logs: { message: string; failure: boolean }[];
};

type Answers = Record<"create" | "access" | "update", Verdict>;

type Answered = {
  answers: Answers;
  decoded?: { formats: string[]; json: string; size: number; seen_by_policy: boolean };
  unreadable?: string;
};

type Previewed = Keyed & Valued & Answered & { expires_in_ms: number | null; pinned: boolean };

type Explanation = Valued &
  Partial<Answered> & {
    state: "live" | "invalidated";
    value_size?: number;
    deadline: number | null;
    expires_in_ms: number | null;
    action: string;
    pinned: boolean;
    set_by: string;
    no_stale?: boolean;
    tags?: string[];
    refresh_in_ms?: number | null;
    stale_while_revalidate_ms?: number;
    stale_if_error_ms?: number;
    created_at: number;
    updated_at: number;
    accessed_at: number;
    hits: number;
    plugin: string | null;
    plugin_version: number | null;
  };

type Module = { version: number; source: string; sha256: string; size: number };
type PluginSummary = Module & { name: string; used_by: string[] };
type PluginInfo = PluginSummary & { hooks: string[]; imports: string[] } & Partial<
    Record<"description" | "config_help" | "example", string>
  >;
type PluginVersion = Module & {
  serving: boolean;
  staged: boolean;
  replaced: number | null;
  loaded_at: number | null;
};
type LogLine = { at: number; version: number; message: string; failure: boolean };

type Example = Keyed & {
  operation: string;
  live_ms: number | null;
  candidate_ms: number | null;
  failure: string | null;
};

type ShadowEstimate = Outdated &
  Record<"hit_ratio" | "mean_age_ms" | "max_age_ms", number | null> & { entries: number };

type ShadowReport = Record<
  | "sample"
  | "started_at"
  | "compared"
  | "same"
  | "shorter"
  | "longer"
  | "failing"
  | "dropped"
  | "reads"
  | "reloads",
  number
> &
  Record<"live" | "candidate", ShadowEstimate> & {
    policy: Policy;
    live_policy: Policy;
    plugin_version: number | null;
    warming_up: boolean;
    logs?: Verdict["logs"];
    examples: Record<"shorter" | "longer" | "failing", Example[]>;
  };

type Reevaluation = Record<
  | "started_at"
  | "progress"
  | "examined"
  | "pinned"
  | "unchanged"
  | "shorter"
  | "longer"
  | "expired"
  | "failed",
  number
> & { state: "running" | "done" | "cancelled" | "failed"; error: string | null; dry_run: boolean };
