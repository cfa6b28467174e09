{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "gts-gateway.metadata" (dict "root" . "labels" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "gts-gateway.selector" . | nindent 6 }}
      app.kubernetes.io/component: admin
  endpoints:
    {{- $own := ne (include "gts-gateway.metricsPort" .) "" }}
    - port: {{ ternary "metrics" "admin" $own }}
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      scheme: {{ ternary "https" "http" (and (not $own) (hasKey .Values.config.admin "tls")) }}
      {{- with .Values.serviceMonitor.tlsConfig }}
      tlsConfig: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- /* The alerts know a gateway by its job, whatever the release is called. */}}
      relabelings:
        - { action: replace, targetLabel: job, replacement: "gts-gateway/{{ .Release.Name }}" }
{{- end }}
