import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CompletableFuture;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.Producer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.KafkaException;
import org.apache.kafka.common.security.plain.PlainLoginModule;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** Does the jobs of README.md with Apache Kafka's Java client, 3.x or 4.x. */
public final class Client {
  private Client() {}

  /** Reads the jobs from standard input, and prints their results. */
  public static void main(String[] arguments) throws IOException {
    var json = new ObjectMapper();
    var results = new ArrayList<Object>();
    for (JsonNode job : json.readTree(System.in)) {
      results.add(job.has("rounds") ? produce(job) : consume(job));
    }
    System.out.println(json.writeValueAsString(results));
  }

  private static Properties properties(JsonNode job) {
    JsonNode settings = job.get("settings");
    var properties = new Properties();
    settings.properties().forEach(it -> properties.put(it.getKey(), it.getValue().asText()));
    properties.put("enable.metrics.push", "false");
    if (settings.has("sasl.username")) {
      String module = PlainLoginModule.class.getName();
      String login = "%s required username=%s password=%s;";
      properties.put(
          "sasl.jaas.config",
          login.formatted(module, settings.get("sasl.username"), settings.get("sasl.password")));
    }
    if (settings.has("ssl.ca.location")) {
      properties.put("ssl.truststore.type", "PEM");
      properties.put("ssl.truststore.location", settings.get("ssl.ca.location").asText());
    }
    return properties;
  }

  private static List<Object> produce(JsonNode job) {
    boolean isTransactional = job.get("settings").has("transactional.id");
    var text = new StringSerializer();
    var results = new ArrayList<Object>();
    try (var producer = new KafkaProducer<>(properties(job), text, text)) {
      if (isTransactional) {
        producer.initTransactions();
      }
      for (JsonNode round : job.get("rounds")) {
        if (isTransactional) {
          producer.beginTransaction();
        }
        var pending = new ArrayList<CompletableFuture<Object>>();
        for (JsonNode value : round.get("values")) {
          pending.add(send(producer, job.get("topic").asText(), value.asText()));
        }
        producer.flush();
        List<Object> reports = pending.stream().map(CompletableFuture::join).toList();
        boolean committed = isTransactional && end(producer, round.get("commit").asBoolean());
        results.add(Map.of("reports", reports, "committed", committed));
      }
    }
    return results;
  }

  private static CompletableFuture<Object> send(
      Producer<String, String> producer, String topic, String value) {
    var report = new CompletableFuture<Object>();
    producer.send(
        new ProducerRecord<>(topic, value),
        (stored, error) ->
            report.complete(
                error == null
                    ? Map.of("offset", stored.offset())
                    : Map.of("error", error.toString())));
    return report;
  }

  /** Ends the transaction, and returns whether it was committed. */
  private static boolean end(Producer<String, String> producer, boolean commit) {
    if (commit) {
      try {
        producer.commitTransaction();
        return true;
      } catch (KafkaException error) {
        System.err.println("cannot commit: " + error);
      }
    }
    producer.abortTransaction();
    return false;
  }

  private static List<Object> consume(JsonNode job) {
    var text = new StringDeserializer();
    var records = new ArrayList<Object>();
    try (var consumer = new KafkaConsumer<>(properties(job), text, text)) {
      consumer.subscribe(List.of(job.get("topic").asText()));
      while (records.size() < job.get("count").asInt()) {
        for (var record : consumer.poll(Duration.ofSeconds(1))) {
          records.add(Map.of("offset", record.offset(), "value", record.value()));
        }
      }
      consumer.commitSync();
    }
    return records;
  }
}
