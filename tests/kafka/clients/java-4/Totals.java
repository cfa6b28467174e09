import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Utils;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;
import org.apache.kafka.streams.kstream.Produced;

/**
 * A Kafka Streams application that keeps the total of each customer's orders. It has a repartition
 * topic and a changelog. Its arguments are a properties file, the topic of the orders, and the
 * topic and the type of the totals.
 */
public final class Totals {
  private static final ObjectMapper JSON = new ObjectMapper();

  private Totals() {}

  /** Runs until it is stopped. */
  public static void main(String[] arguments) throws IOException {
    var text = Serdes.String();
    var builder = new StreamsBuilder();
    builder.stream(arguments[1], Consumed.with(text, text))
        .selectKey((key, order) -> parse(order).get("customer").asText())
        .mapValues(order -> parse(order).get("cents").asLong())
        .groupByKey(Grouped.with(text, Serdes.Long()))
        .reduce(Long::sum)
        .toStream()
        .mapValues(
            (customer, cents) ->
                JSON.createObjectNode()
                    .put("type", arguments[3])
                    .put("customer", customer)
                    .put("cents", cents)
                    .toString())
        .to(arguments[2], Produced.with(text, text));
    new KafkaStreams(builder.build(), Utils.loadProps(arguments[0])).start();
  }

  private static JsonNode parse(String text) {
    try {
      return JSON.readTree(text);
    } catch (JsonProcessingException error) {
      throw new UncheckedIOException(error);
    }
  }
}
