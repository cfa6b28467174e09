{{- with .Values.secrets.values }}
apiVersion: v1
kind: Secret
metadata: {{- include "gts-gateway.metadata" (dict "root" $) | nindent 2 }}
data:
  {{- range $key, $value := . }}
  {{ $key | quote }}: {{ $value | b64enc | quote }}
  {{- end }}
{{- end }}
