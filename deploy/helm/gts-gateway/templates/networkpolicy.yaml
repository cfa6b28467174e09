{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $ingress := list }}
{{- /* A rule with no peers or no ports would allow everything, so it is left out. */}}
{{- if $policy.admins }}
{{- $ingress = append $ingress (dict "from" $policy.admins "ports" (list (dict "port" "admin"))) }}
{{- end }}
{{- if and $policy.monitors (include "gts-gateway.metricsPort" .) }}
{{- $ingress = append $ingress (dict "from" $policy.monitors "ports" (list (dict "port" "metrics"))) }}
{{- end }}
{{- if $policy.producers }}
{{- range include "gts-gateway.sourcePorts" . | splitList " " | compact }}
{{- $ingress = append $ingress (dict "from" $policy.producers "ports" (list (dict "port" (int .)))) }}
{{- end }}
{{- end }}
{{- $proxyPorts := list }}
{{- range include "gts-gateway.proxyPorts" . | splitList " " | compact }}
{{- $proxyPorts = append $proxyPorts (dict "port" (int .)) }}
{{- end }}
{{- if and $policy.clients $proxyPorts }}
{{- $ingress = append $ingress (dict "from" $policy.clients "ports" $proxyPorts) }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "gts-gateway.metadata" (dict "root" .) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "gts-gateway.selector" . | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress: {{- toYaml $ingress | nindent 4 }}
  {{- with $policy.egress }}
  egress:
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
