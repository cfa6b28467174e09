{{/* gateway.yaml, and what the other objects need to know of it. */}}

{{- define "gts-gateway.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $_ := set $config "policies" (list "../policies") -}}
{{- $_ := set $config "registry" (merge (dict "dirs" (list "../schemas")) ($config.registry | default dict)) -}}
{{- $proxies := include "gts-gateway.proxies" . | fromYaml -}}
{{- $_ := unset $config "proxies" -}}
{{- with $proxies -}}
{{- $_ := set $config "proxies" . -}}
{{- end -}}
{{- if and (not $config.sinks) (or $config.sources (not $proxies)) -}}
{{- $_ := set $config "sinks" (dict "stdout" (dict "type" "stdout")) -}}
{{- if not $config.routes -}}
{{- $_ := set $config "routes" (list (dict "name" "all" "match" "gts.*" "sink" "stdout" "topic" "{vendor}.{type}")) -}}
{{- end -}}
{{- end -}}
{{- if and (eq (dig "registry" "store" "type" "" $config) "sqlite") (or .Values.autoscaling.enabled (gt (int .Values.replicaCount) 1)) -}}
{{- fail "config.registry.store: replicas cannot share SQLite; use `type: nats`, or one replica" -}}
{{- end -}}
{{- toYaml $config -}}
{{- end }}

{{- define "gts-gateway.adminPort" -}}
{{- .Values.config.admin.listen | splitList ":" | last -}}
{{- end }}

{{/* Empty if the admin listener serves the metrics. */}}
{{- define "gts-gateway.metricsPort" -}}
{{- .Values.config.admin.metrics_listen | default "" | splitList ":" | last -}}
{{- end }}

{{/* The ports of the HTTP sources, separated by spaces. */}}
{{- define "gts-gateway.sourcePorts" -}}
{{- $ports := list -}}
{{- range .Values.config.sources -}}
{{- if and . (eq .type "http") -}}
{{- $ports = append $ports (.listen | splitList ":" | last) -}}
{{- end -}}
{{- end -}}
{{- join " " $ports -}}
{{- end }}

{{/* A file's content as a YAML string, whether the values hold it as text or as YAML. */}}
{{- define "gts-gateway.file" -}}
{{- ternary . (toPrettyJson .) (kindIs "string" .) | toYaml -}}
{{- end }}
