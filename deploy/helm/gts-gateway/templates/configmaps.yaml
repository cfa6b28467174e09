apiVersion: v1
kind: ConfigMap
metadata: {{- include "gts-gateway.metadata" (dict "root" . "suffix" "-config") | nindent 2 }}
data:
  gateway.yaml: | {{- include "gts-gateway.config" . | nindent 4 }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "gts-gateway.metadata" (dict "root" . "suffix" "-policies") | nindent 2 }}
data:
  {{- range $name, $content := .Values.policies | default (dict "none.yaml" (dict "principals" dict "roles" dict)) }}
  {{ $name }}: {{ include "gts-gateway.file" $content | indent 2 | trim }}
  {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "gts-gateway.metadata" (dict "root" . "suffix" "-schemas") | nindent 2 }}
{{- with .Values.schemas }}
data:
  {{- range $name, $content := . }}
  {{ $name | replace "~" "-" }}: {{ include "gts-gateway.file" $content | indent 2 | trim }}
  {{- end }}
{{- end }}
